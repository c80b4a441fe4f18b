"""The numbers of a finished run: as metrics.json holds them, and as its summary shows them."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fraclap.checks import Array, field_values
from fraclap.errors import FraclapWarning
from fraclap.experiment.configs.schema import TRANSPORT
from fraclap.experiment.console import shown_path
from fraclap.experiment.folders.records import read_record, write_text
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.rounding import with_bar
from fraclap.experiment.tracking import store
from fraclap.problems.problem import Problem
from fraclap.problems.titles import order_in_words

if TYPE_CHECKING:
    from fraclap.results.eigenpairs import Eigenpairs
    from fraclap.results.solution import Solution

TEST_POINTS = 5000
# The same points for every run on a domain, from a stream that no seed of the solver gives.
_TEST_STREAM = np.random.SeedSequence(0, spawn_key=tuple(b"test points"))


def run_metrics(problem: Problem, solution: "Solution", seconds_total: float) -> dict[str, Any]:
    """Returns the content of metrics.json. A number that is not finite becomes None."""
    error, history = solution.error, solution.history
    values: dict[str, Any] = {}
    if problem.exact is not None:
        rng, law = np.random.default_rng(_TEST_STREAM), problem.domain.evaluation_law
        points = problem.domain.sample_evaluation(TEST_POINTS, rng)
        t = None if problem.T is None else problem.T * (1 - rng.random(TEST_POINTS))
        values |= errors_against(field_values("exact", problem.exact, points, t=t), solution(points, t))
        values["test_points"] = f"{TEST_POINTS:,} points, {law}" + ", uniform in time" * (t is not None)
    values |= {
        "rel_l2_estimated": error.rel_l2,
        "rel_l2_low": error.low,
        "rel_l2_high": error.high,
        "estimate_points": error.points,
        "stopped_by": history.stopped_by,
        "reduction": history.reduction,
        "method": history.method,
        "reason": history.reason,
        "M_used": history.M,
        "P_used": history.P,
        "network_parameters": history.parameters,
        "seconds_sampling": history.seconds_sampling,
        "seconds_training": history.seconds_training,
        "seconds_error": history.seconds_error,
        "seconds_total": seconds_total,
        "shards_built": history.shards_built,
        "shards_reused": history.shards_reused,
    }
    return {name: _for_json(value) for name, value in values.items()}


def objective(folder: RunFolder) -> float:
    """Returns what a sweeper minimises: the relative L2 error, estimated if there is no exact solution.

    It is infinite for a run that failed, or whose error has no bound.
    """
    if folder.state.status != "FINISHED":
        return math.inf
    results = read_record(folder.metrics_file)
    error = results.get("rel_l2", None if results["rel_l2_high"] is None else results["rel_l2_estimated"])
    return math.inf if error is None else float(error)


def errors_against(exact: Array, learned: Array) -> dict[str, float]:
    """Returns the MSE, the mean of |û − u| / |u| where u ≠ 0, and ‖û − u‖ / ‖u‖.

    Each has an `_error`, the half-width of its 95% interval if the points are independent draws.
    """
    differences = learned - exact
    errors = {"mse": float(np.mean(differences**2)), "mse_error": _half_width(differences**2)}
    nonzero = exact != 0
    if not nonzero.any():
        warnings.warn("the exact solution is 0, so mre and rel_l2 do not exist", FraclapWarning, stacklevel=2)
        return errors
    if not nonzero.all():
        left_out = f"mre leaves out the {np.sum(~nonzero):,} test points where the exact solution is 0"
        warnings.warn(left_out, FraclapWarning, stacklevel=2)
    scale = np.abs(exact).max()
    ratios = np.abs(differences[nonzero] / exact[nonzero])
    misfits, sizes = (differences / scale) ** 2, (exact / scale) ** 2
    rel_l2 = float(np.linalg.norm(differences / scale) / np.linalg.norm(exact / scale))
    return errors | {
        "mre": float(np.mean(ratios)),
        "mre_error": _half_width(ratios),
        "rel_l2": rel_l2,
        # The delta method, for the root of a ratio of means.
        "rel_l2_error": rel_l2 and _half_width(misfits - rel_l2**2 * sizes) / (2 * rel_l2 * sizes.mean()),
    }


def _half_width(samples: Array) -> float:
    """Returns 1.96 standard errors of the samples' mean, without squaring numbers of extreme size."""
    deviations = np.hypot.reduce(samples - samples.mean())
    return 1.96 * float(deviations) / len(samples) if len(samples) > 1 else math.inf


def _for_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def mode_file(folder: RunFolder, number: int) -> Path:
    return folder.modes / f"{number}.npz"


def write_eigenvalues(folder: RunFolder, pairs: "Eigenpairs") -> dict[str, float]:
    """Writes the eigenvalues and their errors to modes/eigenvalues.csv, and returns them as metrics."""
    rows = list(enumerate(zip(pairs.values.tolist(), pairs.errors.tolist(), strict=True), 1))
    lines = [f"{n},{value!r},{error!r}\n" for n, (value, error) in rows]
    write_text(folder.modes / "eigenvalues.csv", "".join(["mode,value,error\n", *lines]))
    return {
        f"eigenvalue_{n}{end}": each
        for n, pair in rows
        for end, each in zip(("", "_error"), pair, strict=True)
    }


def eigenvalues_in(results: dict[str, Any]) -> list[str]:
    """Returns each eigenvalue among a run's metrics as `value ± error`, rounded to suit the error."""
    texts: list[str] = []
    while (name := f"eigenvalue_{len(texts) + 1}") in results:
        texts.append(with_bar(results[name], results[f"{name}_error"]))
    return texts


def named_keys(config: Any, choices: dict[str, str]) -> dict[str, Any]:
    """Returns the operator's name and keys, unless it is the default, and the problem's parameters."""
    own = {k: v for k, v in config["operator"].items() if k != "_target_"} if "operator" in config else {}
    keys = {} if choices.get("operator", "riesz") == "riesz" else {"operator": choices["operator"]} | own
    parameters = config["problem"].get("parameters")
    return keys | (dict(parameters) if isinstance(parameters, Mapping) else {})


def run_summary(folder: RunFolder) -> str:
    config, choices, results = folder.read_config(), folder.state.choices, read_record(folder.metrics_file)
    alpha = order_in_words(config.alpha)
    rows = {"Problem": f"{choices['problem']} on {choices['domain']}, alpha = {alpha}, d = {config.d}"}
    rows["Problem"] += "".join(f", {key} = {value}" for key, value in named_keys(config, choices).items())
    for name, default in (TRANSPORT | {"obstacle": None}).items():
        if (value := config.problem.get(name)) not in (None, default):
            rows["Problem"] += f", {name} = {value}"
    if config.problem.get("T") is not None:
        rows["Problem"] += f", beta = {config.problem.get('beta', 1):g}, T = {config.problem.T:g}"
    rows |= {f"lambda {number}": text for number, text in enumerate(eigenvalues_in(results), 1)}
    if "mse" in results:
        named = (("relative L2", "rel_l2"), ("MSE", "mse"), ("MRE", "mre"))
        errors = ", ".join(f"{label} {_number(results[name])}" for label, name in named if name in results)
        rows["Error"] = f"{errors} (exact solution; {results['test_points']})"
    low, high = _number(results["rel_l2_low"]), _number(results["rel_l2_high"])
    estimate = _number(results["rel_l2_estimated"])
    rows["Estimated"] = f"relative L2 {estimate}, 95% in [{low}, {high}] ({results['estimate_points']})"
    if stopped_by := results["stopped_by"]:
        outcome = {
            "tolerance": "was met",
            "heavy_tail": "was NOT met: the scores' heavy tail leaves the error unknown",
            "no_evidence": "was NOT met: the walks scored nothing",
        }.get(stopped_by, f"was NOT met within time_limit = {config.time_limit:g} s")
        rows["Tolerance"] = f"{config.tolerance:g} {outcome}"
    if results.get("reason"):
        rows["Method"] = results["reason"]
    samples = "nodes a rule" if results.get("method") == "rules" else "walks"
    rows["Size"] = "M = {M_used:,} {} at P = {P_used:,} points, {network_parameters:,} weights".format(
        samples, **results
    )
    if results.get("reduction"):
        rows["Reduction"] = results["reduction"]
    rows["Time"] = (
        "{seconds_total:.1f} s: sampling {seconds_sampling:.1f}, training {seconds_training:.1f}, "
        "error estimate {seconds_error:.1f}"
    ).format(**results) + (" (resumed)" if folder.state.attempts > 1 else "")
    if reused := results["shards_reused"]:
        rows["Reused"] = f"{reused} of {reused + results['shards_built']} shards of targets"
    rows["Folder"] = shown_path(folder.path)
    rows["MLflow"] = (
        where_to_look() if folder.state.logged else f"NOT logged; later: fraclap resume {rows['Folder']}"
    )
    return table(rows)


def cell_summary(folder: RunFolder) -> str:
    results = read_record(folder.metrics_file)
    if eigenvalues := eigenvalues_in(results):
        return f"lambda 1 = {eigenvalues[0]}, {results['seconds_total']:.1f} s"
    label, name = (
        ("relative L2", "rel_l2") if "rel_l2" in results else ("estimated relative L2", "rel_l2_estimated")
    )
    unmet = ", tolerance NOT met" if results["stopped_by"] not in (None, "tolerance") else ""
    return f"{label} {_number(results[name])}, {results['seconds_total']:.1f} s{unmet}"


def where_to_look() -> str:
    return store.without_passwords(store.tracking_uri()) if store.is_server() else "run `fraclap ui`"


def table(rows: dict[str, str]) -> str:
    return "\n".join(f"{label:<11}{text}" for label, text in rows.items())


def _number(value: Any) -> str:
    return "unbounded" if value is None else f"{value:.2e}"
