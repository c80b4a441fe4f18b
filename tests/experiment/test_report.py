import csv
import json
import os
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from fraclap.errors import InputError
from fraclap.experiment.report import escaping, sweep_runs, write_report
from fraclap.experiment.report.groups import group_runs
from fraclap.experiment.report.plots import error_figure
from fraclap.experiment.rounding import with_bar
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.planned import log_cells, planned_cells
from fraclap.experiment.tracking.store import experiment_id

PAPER = {"sampler.walk": "centred", "network.boundary_aware": "false", "trainer.lm_steps": 0}
AWKWARD = "=1+$\\oops{$ `|<b>%_\n# π"


def log(client, sweep, metrics, status="FINISHED", tags=None, name=None, **parameters):
    from mlflow.entities import Metric, Param

    run = client.create_run(
        experiment_id(client), tags={"fraclap.sweep": sweep, **(tags or {})}, run_name=name
    )
    parameters = {"problem": "ex1", "d": 5, "alpha": 1.0, "M": 10, "P": 10, "seed": 0} | parameters
    client.log_batch(
        run.info.run_id,
        [Metric(name, value, 0, 0) for name, value in metrics.items()],
        [Param(name, str(value)) for name, value in parameters.items()],
    )
    client.set_terminated(run.info.run_id, status)


@pytest.fixture(scope="module")
def client(tmp_path_factory, empty_database):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("store"))
        os.mkdir("outputs")
        shutil.copy(empty_database, "outputs")
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.setattr("fraclap.experiment.report.PAGE_SIZE", 7)
        client = store.connect()
        with pytest.raises(InputError, match="no sweep"):
            write_report(client)
        for alpha, M, P, seed in product([0.5, 1.0], [100, 20], [10, 1000], [0, 1]):
            metrics = {"mse": alpha * (1 + 2 * seed) / (M * P), "seconds_total": M + seed}
            log(client, "2030-02", metrics, alpha=alpha, M=M, P=P, seed=seed)
        second = {"seconds_total": 1.0}
        log(client, "2030-01", {"seconds_total": 99.0}, "FAILED")
        log(client, "2030-01", second, M=10.0, seed=1)
        log(client, "2030-01", {}, "RUNNING", P=20)
        log(client, "2030-01", {}, "KILLED", P=30)
        log(client, "2030-01", second | {"shards_reused": 2}, M=20)
        log(client, "2030-01", second, M=20, P=20, tags={"fraclap.attempts": "2"})
        estimated = {"seconds_total": 2.0, "rel_l2_estimated": 0.0, "M_used": 64}
        log(client, "2029", estimated, M="auto", **{"problem.f": AWKWARD})
        log(client, "2029", {"seconds_total": 4.0}, M="auto", seed=1, **{"problem.f": "1"})
        threads = {"fraclap.sampler.threads": "2"}
        log(client, "2029", {"seconds_total": 8.0}, tags=threads, M="auto", seed=2, **{"problem.f": "1"})
        for alpha, domain in product([0.5, 1.5], ["ball", "cube"]):
            radius = {"domain.radius": 1} if domain == "ball" else {}
            metrics = {"seconds_total": 1.0, "rel_l2": alpha * (1e-4 if radius else 1e-2)}
            log(client, "2028", metrics, alpha=alpha, domain=domain, **radius)
        for option, parameters in {"default": {"sampler.walk": "inscribed"}, "paper": PAPER}.items():
            tags = {"fraclap.swept": json.dumps({"experiment": option})}
            log(client, "2027", {"seconds_total": 1.0, "rel_l2": 0.1}, tags=tags, **parameters)
        log(client, "2025", {"seconds_total": 1.0, "rel_l2": 1e-6}, tags={"fraclap.method": "rules"})
        for M, rate in [(8, 0.3), (30, 0.1), (20, 0.2)]:
            tags = {"fraclap.swept": json.dumps({"M": str(M), "+rate": str(rate)})}
            log(client, "2026", {"seconds_total": 1.0, "rel_l2": 1 / M}, tags=tags, M=M, rate=rate, **PAPER)
        yield client


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_latest_sweep_is_read_over_several_pages(client):
    report = write_report(client)
    assert report.folder.as_posix() == "outputs/reports/2030-02"
    assert sorted(report.files) == sorted(report.folder.iterdir())
    assert "16 of 16 runs finished" in report.markdown
    assert table(report.markdown, "Mean squared error, α = 0.5")[1:] == [
        ["20", "5.0e-03 ± 3.5e-03", "5.0e-05 ± 3.5e-05"],
        ["100", "1.00e-03 ± 7.1e-04", "1.00e-05 ± 7.1e-06"],
    ]
    assert "Entries: the mean ± the standard deviation over 2 seeds." in report.markdown
    assert r"$20$ & $20.50 \pm 0.71$ & $20.50 \pm 0.71$ \\" in (report.folder / "tables.tex").read_text()
    rows = read_csv(report.folder / "mse.csv")
    assert [(row["alpha"], row["M"]) for row in rows] == list(product(["0.5", "1"], ["20", "100"]))
    assert float(rows[3]["P=1000"]) == pytest.approx(2e-5)
    assert float(rows[3]["sd P=10"]) == pytest.approx(2**0.5 * 1e-3)


def test_a_panel_for_each_p_and_a_curve_for_each_alpha(client):
    (group,) = group_runs(sweep_runs(client, "2030-02")[1])
    panels = error_figure(group, "mse").axes
    assert [axes.get_title() for axes in panels] == ["P = 10", "P = 1000"]
    curves = {line.get_label(): line.get_xydata() for line in panels[1].lines}
    assert list(curves) == ["α = 0.5", "α = 1"]
    np.testing.assert_allclose(curves["α = 1"], [[20, 1e-4], [100, 2e-5]])


def test_cells_say_what_their_numbers_leave_out(client, tmp_path):
    lines = write_report(client, "2030-01", tmp_path).markdown.splitlines()
    assert [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[-2:]] == [
        ["10", "1.00 (1 of 2 failed)", "unfinished", "interrupted"],
        ["20", "1.00 (reused targets)", "1.00 (resumed)", "not run"],
    ]
    assert read_csv(tmp_path / "seconds_total.csv")[1]["notes"] == "P=10: reused targets; P=20: resumed"


def table(markdown, title):
    lines = markdown.partition(f"### {title}\n\n")[2].partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[:1] + lines[2:]]


def test_a_sweep_over_alpha_and_domains_is_one_table_and_one_plot(client, tmp_path):
    report = write_report(client, "2028", tmp_path)
    assert table(report.markdown, "Relative L2 error") == [
        ["α", "domain = ball", "domain = cube"],
        ["0.5", "5.00e-05", "5.00e-03"],
        ["1.5", "1.50e-04", "1.50e-02"],
    ]
    assert "`problem=ex1, d=5, M=10, P=10`" in report.markdown
    assert "Method: inscribed walk, boundary-aware network.}" in (tmp_path / "tables.tex").read_text()
    assert float(read_csv(tmp_path / "rel_l2.csv")[1]["domain=cube"]) == 0.015
    (group,) = group_runs(sweep_runs(client, "2028")[1])
    (axes,) = error_figure(group, "rel_l2").axes
    assert axes.get_xlabel() == "α"
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[0.5, 5e-3], [1.5, 1.5e-2]])


def test_a_caption_names_the_method_that_solve_chose(client, tmp_path):
    assert "Method: rules of high order, spectral network." in write_report(client, "2025", tmp_path).markdown


def test_a_swept_group_is_named_by_its_options(client, tmp_path):
    markdown = write_report(client, "2027", tmp_path).markdown
    assert [row[0] for row in table(markdown, "Time and errors")] == ["experiment", "default", "paper"]
    assert "Method: inscribed walk, boundary-aware network; the paper's method." in markdown


def test_a_search_is_listed_best_first(client, tmp_path):
    rows = table(write_report(client, "2026", tmp_path).markdown, "Time and errors")
    assert [row[:2] for row in rows] == [["M", "rate"], ["30", "0.1"], ["20", "0.2"], ["8", "0.3"]]


@pytest.mark.filterwarnings("error::UserWarning")
def test_unlike_runs_stay_apart_and_their_text_stays_text(client, tmp_path):
    report = write_report(client, "2029", tmp_path)
    rows = read_csv(tmp_path / "seconds_total.csv")
    times = [text for row in rows for name, text in row.items() if "=" in name and text]
    assert sorted(times) == ["2.0", "4.0", "8.0"]
    assert r"=1+\$\\oops{\$ \`\|\<b\>%\_ # π" in report.markdown
    assert (tmp_path / "rel_l2_estimated.png").exists()
    assert read_csv(tmp_path / "runs.csv")[0]["problem.f"].startswith("'=1+")
    escaped = r"=1+\$\textbackslash{}oops\{\$ `\textbar{}\textless{}b\textgreater{}\%\_ \# $\pi$"
    assert escaped in (tmp_path / "tables.tex").read_text()


@pytest.mark.parametrize("sweep", ["2031", "2030-0_", "", "../x", "2029' AND params.seed = '0"])
def test_an_unknown_sweep_is_refused(client, sweep):
    with pytest.raises(InputError, match="the latest is '2030-02'"):
        write_report(client, sweep)


def test_cells_of_tables_are_escaped():
    assert escaping.csv_text([["@a", " -b", "c;=d", -1.0, None]]) == "'@a,' -b,c;'=d,-1.0,\n"
    assert escaping.markdown_table([["a|<b>"]]).splitlines()[0] == r"| a\|\<b\> |"


@pytest.mark.parametrize("number", ["-1", "-1e-3", "-.5", "+2", "-1.5E+07", "-inf"])
def test_a_number_stays_a_number_in_csv(number):
    assert escaping.csv_text([[number]]) == f"{number}\n"


@pytest.mark.parametrize("text", ["-x1", "-1+2", "-1e", "-", "+A1", "-1\n", "-info", "-1_0", "=1"])
def test_a_text_that_starts_like_a_number_is_guarded(text):
    assert escaping.csv_text([[text]]).startswith("'")


@pytest.mark.parametrize(
    ("value", "bar", "scientific", "text", "typeset"),
    [
        (1.15777388, 2.34e-6, False, "1.1577739 ± 2.3e-06", r"1.1577739 \pm 0.0000023"),
        (-10.49512, 0.00996, False, "-10.495 ± 0.010", r"-10.495 \pm 0.010"),
        (9.976e-2, 1.9e-3, True, "9.98e-02 ± 1.9e-03", r"(9.98 \pm 0.19) \times 10^{-2}"),
        (9.996e-2, 1.9e-3, True, "1.000e-01 ± 1.9e-03", r"(1.000 \pm 0.019) \times 10^{-1}"),
        (123456.0, 789.0, False, "1.2346e+05 ± 7.9e+02", r"(1.2346 \pm 0.0079) \times 10^{5}"),
        (2.4674e-8, 3e-12, False, "2.46740e-08 ± 3.0e-12", r"(2.46740 \pm 0.00030) \times 10^{-8}"),
        (0.25, 0.0, True, "2.50e-01 ± 0", r"(2.50 \pm 0) \times 10^{-1}"),
        (0.0, 0.012, False, "0 ± 0.012", r"0 \pm 0.012"),
        (9.999, None, False, "10.0", "10.0"),
    ],
)
def test_digits_follow_the_bar(value, bar, scientific, text, typeset):
    assert with_bar(value, bar, scientific) == text
    assert escaping.latex_result(text) == f"${typeset}$"


@pytest.fixture(scope="module")
def with_bars(client):
    """Sweeps whose runs have error bars: 2019 of eigenvalues, 2018 of errors, 2017 of both over seeds."""
    estimated = {"seconds_total": 1.0, "rel_l2_estimated": 2e-3, "rel_l2_low": 0.0, "rel_l2_high": 4.56e-3}
    for c in (-1, -0.001):
        modes = {f"eigenvalue_{n}": n + c + 0.123456789 for n in range(1, 21)}
        modes |= {f"eigenvalue_{n}_error": n * 1e-6 for n in range(1, 21)}
        log(client, "2019", estimated | modes, **{"problem.c": c})
    log(client, "2018", estimated | {"rel_l2": 1.23456e-3, "rel_l2_error": 5e-5}, **{"problem.f": AWKWARD})
    log(
        client,
        "2018",
        {"seconds_total": 1.0, "rel_l2_estimated": 0.5, "rel_l2_low": 0.1},
        **{"problem.f": "-x"},
    )
    for alpha, seed, value in [(0.5, 0, 2.0), (0.5, 1, 2.0), (1, 0, 3.0), (1, 1, 3.2), (1.5, 0, 4.0)]:
        metrics = {"eigenvalue_1": value, "eigenvalue_1_error": 0.01, "mse": value, "mse_error": 0.1}
        log(client, "2017", estimated | metrics, alpha=alpha, seed=seed)
    return client


def test_every_eigenvalue_has_its_bar(with_bars, tmp_path, without_plots):
    markdown = write_report(with_bars, "2019", tmp_path).markdown
    header, row, _ = table(markdown, "Eigenvalues")
    assert header == ["problem.c", *(f"Eigenvalue {n}" for n in range(1, 21))]
    assert (row[0], row[1], row[20]) == ("-1", "0.1234568 ± 1.0e-06", "19.123457 ± 2.0e-05")
    assert "Entries: the value ± the half-width of its 95% interval." in markdown
    assert "Estimated relative L2 error of eigenfunction 1" in markdown
    assert r"$-1$ & $0.1234568 \pm 0.0000010$" in (tmp_path / "tables.tex").read_text()
    for name in ("results.csv", "eigenvalue_20.csv", "runs.csv"):
        row = read_csv(tmp_path / name)[0]
        assert row["problem.c"] == "-1" and float(row["eigenvalue_20_error"]) == 20 * 1e-6
        assert float(row["eigenvalue_20"]) == 19 + 0.123456789
    assert list(read_csv(tmp_path / "eigenvalue_1.csv")[0])[:3] == ["problem.c", "eigenvalue_1", "notes"]


def test_errors_have_their_bars(with_bars, tmp_path, without_plots):
    rows = table(write_report(with_bars, "2018", tmp_path).markdown, "Time and errors")
    assert rows[1][2:] == ["undefined", "5.00e-01 (1.00e-01 to ∞)"]
    assert rows[2][-2:] == ["1.235e-03 ± 5.0e-05", "2.0e-03 (0 to 4.6e-03)"]
    assert [float(row["rel_l2_high"]) for row in read_csv(tmp_path / "results.csv")] == [np.inf, 4.56e-3]


def test_seeds_that_agree_keep_an_eigenvalues_bar(with_bars, tmp_path, without_plots):
    markdown = write_report(with_bars, "2017", tmp_path).markdown
    bars = [row[1] for row in table(markdown, "Eigenvalues")[1:]]
    assert bars == ["2.000 ± 0.010", "3.10 ± 0.14", "4.000 ± 0.010"]
    # A ± means the same in all of a column, so the lone seed's interval is spelled out.
    errors = [row[2] for row in table(markdown, "Time and errors")[2:]]
    assert errors == ["3.10e+00 ± 1.4e-01", "4.00e+00 (3.90e+00 to 4.10e+00)"]
    row = read_csv(tmp_path / "results.csv")[1]
    assert [float(row[name]) for name in ("seeds", "eigenvalue_1_error")] == [2, 0.01]
    assert float(row["eigenvalue_1_sd"]) == pytest.approx(0.02**0.5)
    assert float(read_csv(tmp_path / "mse.csv")[0]["mse_error P=10"]) == 0.1

    (group,) = group_runs(sweep_runs(with_bars, "2017")[1])
    figure = error_figure(group, "eigenvalue_1")
    np.testing.assert_allclose(figure.axes[0].collections[0].get_segments()[0], [[0.5, 1.99], [0.5, 2.01]])
    assert figure.get_supylabel() == "Eigenvalue 1" and "95%" in figure.get_supxlabel()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_and_fit_the_page(with_bars, tmp_path, without_plots):
    sweeps = ["2017", "2018", "2019", "2026", "2029", "2030-01", "2030-02"]
    tables = "".join((write_report(with_bars, each).folder / "tables.tex").read_text() for each in sweeps)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0 and "Overfull" not in result.stdout, result.stdout


def plan(client, sweep, count, choices):
    parent = client.create_run(experiment_id(client), tags={"fraclap.sweep_parent": sweep})
    log_cells(client, parent.info.run_id, count, choices)
    return client.get_run(parent.info.run_id)


def test_cells_that_never_started_join_their_rows(client, tmp_path):
    plan(client, "2016", 8, {"M": ["null", "1e2"], "+problem.f": ["'max(x1,0)'", "-1"], "seed": ["0", "1"]})
    for M, recorded in [("null", "auto"), ("1e2", 100)]:
        swept = {"M": M, "+problem.f": "'max(x1,0)'", "seed": "0"}
        tags, parameters = {"fraclap.swept": json.dumps(swept)}, {"M": recorded, "problem.f": "max(x1,0)"}
        log(client, "2016", {"seconds_total": 1.0}, tags=tags, name="renamed", **parameters)
    markdown = write_report(client, "2016", tmp_path).markdown
    assert "2 of 8 runs finished" in markdown
    assert table(markdown, "Time in seconds") == [
        ["M", "problem.f = -1", "problem.f = max(x1,0)"],
        ["100", "not run", "1.00 (1 of 2 not run)"],
        ["auto", "not run", "1.00 (1 of 2 not run)"],
    ]
    assert [row["status"] for row in read_csv(tmp_path / "runs.csv")] == 2 * ["FINISHED"] + 6 * ["SCHEDULED"]


@pytest.mark.parametrize(("sweep", "choices"), [("2015", {"alpha": ["0.5", "1"]}), ("2014", {})])
def test_a_sweep_that_stopped_before_its_first_cell(client, tmp_path, sweep, choices):
    plan(client, sweep, 2, choices)
    markdown = write_report(client, sweep, tmp_path).markdown
    assert "0 of 2 runs finished" in markdown and markdown.count("not run") == 2 * len(choices)


def test_a_cell_that_was_logged_twice_counts_once(client, tmp_path):
    log(client, "2013", {}, "FAILED", {"fraclap.folder": "/sweep/0"}, d="auto")
    log(client, "2013", {"seconds_total": 1.0}, tags={"fraclap.folder": "/sweep/0"})
    markdown = write_report(client, "2013", tmp_path).markdown
    assert "1 of 1 runs finished" in markdown and "failed" not in markdown


def test_a_plan_may_be_longer_than_a_tag(client):
    seeds = list(map(str, range(3000)))
    assert planned_cells([plan(client, "2012", 3000, {"seed": seeds})]) == (
        3000,
        [{"seed": n} for n in seeds],
    )
