"""A finished run in a few lines."""

from typing import Any

from fraclap.experiment.console import shown_path
from fraclap.experiment.folders.records import read_record
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.runs.eigenpairs import eigenvalues_in
from fraclap.experiment.tracking import store


def run_summary(folder: RunFolder) -> str:
    config, choices, results = folder.read_config(), folder.state.choices, read_record(folder.metrics_file)
    rows = {
        "Problem": f"{choices['problem']} on {choices['domain']}, alpha = {config.alpha:g}, d = {config.d}"
    }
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
    if results["stopped_by"] == "tolerance":
        rows["Tolerance"] = f"{config.tolerance:g} was met"
    elif results["stopped_by"] == "heavy_tail":
        rows["Tolerance"] = (
            f"{config.tolerance:g} was NOT met: the scores' heavy tail leaves the error unknown"
        )
    elif results["stopped_by"] == "no_evidence":
        rows["Tolerance"] = f"{config.tolerance:g} was NOT met: the walks scored nothing"
    elif results["stopped_by"]:
        rows["Tolerance"] = f"{config.tolerance:g} was NOT met within time_limit = {config.time_limit:g} s"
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
