import csv
from itertools import product

import numpy as np
import pytest

from fraclap.errors import InputError
from fraclap.experiment.report import escaping, search, write_report
from fraclap.experiment.report.groups import group_runs
from fraclap.experiment.report.plots import error_figure
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.mlflow_runs import experiment_id

AWKWARD = "=1+$\\oops{$ `|<b>%_\n# π"


def log(client, sweep, metrics, status="FINISHED", tags=None, **parameters):
    from mlflow.entities import Metric, Param

    run = client.create_run(experiment_id(client), tags={"fraclap.sweep": sweep, **(tags or {})})
    parameters = {"problem": "ex1", "d": 5, "alpha": 1.0, "M": 10, "P": 10, "seed": 0} | parameters
    client.log_batch(
        run.info.run_id,
        [Metric(name, value, 0, 0) for name, value in metrics.items()],
        [Param(name, str(value)) for name, value in parameters.items()],
    )
    client.set_terminated(run.info.run_id, status)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("store"))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.setattr(search, "PAGE_SIZE", 7)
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
        yield client


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_latest_sweep_is_read_over_several_pages(client):
    report = write_report(client)
    assert report.folder.as_posix() == "outputs/reports/2030-02"
    assert sorted(report.files) == sorted(report.folder.iterdir())
    assert "16 of 16 runs finished" in report.markdown
    assert "|  20 | 5.00e-03 ± 3.5e-03 | 5.00e-05 ± 3.5e-05 |\n| 100 |" in report.markdown
    assert r"20 & 20.50 $\pm$ 0.71 & 20.50 $\pm$ 0.71 \\" in (report.folder / "tables.tex").read_text()
    rows = read_csv(report.folder / "mse.csv")
    assert [(row["alpha"], row["M"]) for row in rows] == list(product(["0.5", "1"], ["20", "100"]))
    assert float(rows[3]["P=1000"]) == pytest.approx(2e-5)
    assert float(rows[3]["sd P=10"]) == pytest.approx(2**0.5 * 1e-3)


def test_a_panel_for_each_p_and_a_curve_for_each_alpha(client):
    (group,) = group_runs(search.sweep_runs(client, "2030-02")[1])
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


@pytest.mark.filterwarnings("error::UserWarning")
def test_other_settings_make_labelled_groups_whose_text_stays_text(client, tmp_path):
    report = write_report(client, "2029", tmp_path)
    times = [read_csv(tmp_path / f"group{number}_seconds_total.csv")[0]["P=10"] for number in (1, 2, 3)]
    assert times == ["4.0", "8.0", "2.0"]
    assert "## Group 2: `problem=ex1, d=5, problem.f=1, sampler.threads=2`" in report.markdown
    assert "problem.f==1+$\\oops{$ `|<b>%_ # π ``\n" in report.markdown
    assert (tmp_path / "group3_rel_l2_estimated.png").exists()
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
