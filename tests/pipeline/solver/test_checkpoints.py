import contextlib
import errno
import io
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from oracles import minimum, random_energy, random_grid
from systems import WINDOWS, native, writes_through

import pivotcut
from pivotcut import InputError, Solver, solve
from pivotcut.formats.access import atomic
from pivotcut.formats.host import limits, progress
from pivotcut.formats.stored.checkpoint import read_checkpoint, write_checkpoint
from pivotcut.formats.stored.result_files import read_certificate
from pivotcut.pipeline.jobs import footprint
from pivotcut.pipeline.jobs.job import Job
from pivotcut.pipeline.jobs.verify import check_certificate
from pivotcut.pipeline.solver.settings import RunSettings

pytestmark = pytest.mark.steps


@pytest.mark.parametrize(("shape", "rule"), [((70, 70), "level"), ((30, 30), "level"), ((20, 20), "thesis")])
def test_stopping_and_resuming_adds_no_pivots_to_speak_of(tmp_path, shape, rule):
    energy, path = random_grid(shape), tmp_path / "run.h5"
    unbroken, solver = solve(energy, rule, 1, ties=1), Solver(energy, rule, ties=1)
    while (result := solver.run(unbroken.pivots // 10, checkpoint=path)).status == "stopped":
        solver = Solver.load(path)
    assert result.energy == unbroken.energy and np.array_equal(result.labels, unbroken.labels)
    assert abs(result.pivots / unbroken.pivots - 1) <= 0.05


def test_a_basis_by_edge_loads_into_any_layout(tmp_path, request):
    grid = random_grid((9, 9))
    solver = Solver(pivotcut.Energy(grid.unary, grid.edges, grid.pairwise))
    solver.run(60, checkpoint=tmp_path / "run.h5")
    request.getfixturevalue("force_lattice")
    loaded = Solver.load(tmp_path / "run.h5")
    assert loaded._engine.workspace.layout.degree > solver._engine.workspace.layout.degree == 0
    assert all(map(np.array_equal, vars(loaded.basis()).values(), vars(solver.basis()).values()))
    assert loaded.run().energy == solver.run().energy
    with h5py.File(tmp_path / "run.h5") as file:
        assert (file["parent"].shape, file["residual"].shape) == ((81,), (144,))


def test_a_cut_off_or_altered_checkpoint_is_refused(tmp_path):
    path = tmp_path / "run.h5"
    Solver(random_grid((4, 4))).run(5, checkpoint=path)
    whole = path.read_bytes()
    for place in [*range(100), *range(100, len(whole), 61)]:
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"run.h5: .*(checkpoint|version)"):
                Solver.load(path)


@pytest.mark.parametrize("kind", ["int", "float"])
@pytest.mark.bounds
def test_a_forged_basis_is_refused_or_still_leads_to_the_optimum(tmp_path, any_rule, kind):
    rng, path, accepted = np.random.default_rng(0), tmp_path / "run.h5", 0
    for _ in range(25):
        solver = Solver(energy := random_energy(rng, kind), any_rule)
        solver.run(rng.integers(8))
        stored = solver._engine.checkpoint()
        for name in ("labels", "parent", "residual", "level", "queue", "counts") * 3:
            column = getattr(stored.state, name)[:].astype(np.int64)
            column[rng.random(column.shape) < 0.3] = rng.choice([-1, 0, 0, 1, 1, 2, 3, 5, 2**31, 2**62])
            forged = stored._replace(state=stored.state._replace(**{name: column}))
            with contextlib.suppress(InputError):
                solver.__setstate__(solver._engine.restored(forged))
                result, accepted = solver.run(10_000), accepted + 1
                assert (result.status, result.energy) == ("optimal", minimum(energy)[0])
                assert np.array_equal(result.labels, minimum(energy)[1])
    assert 50 < accepted < 25 * 18
    write_checkpoint(stored._replace(state=stored.state._replace(parent=np.array([99]))), path)
    with pytest.raises(InputError, match="not sound"):
        Solver.load(path)


@contextlib.contextmanager
def full_disk(room):
    """Windows has no limit on a file's size, so there our files refuse in its place."""

    class Disk(io.FileIO):
        def write(self, data):
            if self.tell() + len(data) > room:
                raise OSError(errno.ENOSPC, "full")
            return super().write(data)

        def fileno(self):
            raise io.UnsupportedOperation  # or NumPy would write past us

    if WINDOWS:
        with pytest.MonkeyPatch.context() as patch:
            writes_through(Disk, patch)
            yield
        return
    import resource

    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("room", [0, 600, 9000])
def test_a_full_disk_leaves_the_earlier_checkpoint_and_the_solver(tmp_path, room):
    path, solver = tmp_path / "run.h5", Solver(energy := random_grid((30, 30)), start_label=1)
    solver.run(100, checkpoint=path)
    with full_disk(room), pytest.raises(InputError, match="run.h5: cannot write"):
        solver.run(100, checkpoint=path)
    assert list(tmp_path.iterdir()) == [path] and Solver.load(path).run(0).pivots == 100
    assert solver.run().energy == solve(energy).energy


def test_ctrl_c_in_python_saves_first(tmp_path):
    def interrupt(row):
        if row["status"] == "running":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Solver(random_grid((9, 9))).run(callback=interrupt, checkpoint=tmp_path / "run.h5")
    assert read_checkpoint(tmp_path / "run.h5").energy.node_count == 81


@pytest.mark.parametrize("option", ["--checkpoint", "--log", "-o"])
def test_a_path_that_cannot_be_written_is_reported_before_anything_is_read(cli, option):
    assert cli("solve", "absent.max", option, "nowhere/run.h5").refused(f"{native('nowhere/run.h5')}: cannot write")


@pytest.mark.parametrize("limit", [("--max-pivots", 40), ("--time-limit", 0)])
def test_a_limit_saves_and_prints_the_command_that_resumes(cli, rule, limit):
    pivotcut.write(energy := random_grid((9, 9)), "grid.h5")
    ran = cli("solve", "grid.h5", *limit, "--rule", rule, "--checkpoint", "run.h5", "--log", "log.csv")
    assert ran.code == 3 and all(words in ran.out for words in ("best energy", "lower bound", "pivotcut resume run.h5"))
    Path("grid.h5").unlink()
    assert cli("resume", "run.h5", "--max-pivots", 10).code == 3
    assert Solver.load("run.h5").run(0).pivots == limit[1] + 10
    last = cli("resume", "run.h5", "--json", "-o", "labels.npy").json
    assert (last["energy"], last["rule"]) == (solve(energy).energy, rule)
    assert np.array_equal(np.load("labels.npy"), solve(energy).labels)
    assert pivotcut.read_log("log.csv")["status"][-1].as_py() == "optimal"


def test_a_checkpoint_and_an_instance_are_not_taken_for_each_other(cli):
    pivotcut.write(random_grid((3, 3)), "grid.h5")
    cli("solve", "grid.h5", "--max-pivots", 1, "--checkpoint", "run.h5")
    assert cli("solve", "run.h5").refused("pivotcut resume")
    assert cli("resume", "grid.h5").refused("no checkpoint")
    assert cli("solve", "grid.h5", "--checkpoint", "grid.h5").refused("two purposes")


@pytest.mark.parametrize(
    "output", ["result.h5", "result.parquet", "result.npy", "result.txt", "compact.h5", "compact.arrow"]
)
def test_a_full_disk_leaves_any_earlier_file(cli, output):
    pivotcut.write(random_grid((90, 90)), "grid.h5")
    command = (
        ("solve", "grid.h5", "-o", output)
        if "result" in output
        else ("convert", "grid.h5", output, "--compact", "--force")
    )
    cli(*command)
    before = Path(output).read_bytes()
    with full_disk(1000):
        ran = cli(*command)
    assert (
        ran.refused(f"{output}: cannot write")
        and Path(output).read_bytes() == before
        and len(list(Path().iterdir())) == 2
    )


def test_a_run_that_could_not_write_its_result_is_refused_before_it_starts(cli, monkeypatch):
    pivotcut.write(random_grid((90, 90)), "grid.h5", compact=True)
    stated = cli("info", "grid.h5", "--json").json["memory_bytes"]
    needed = stated - footprint.PROCESS_BYTES - 8100 * 16
    monkeypatch.setattr(limits, "fits_in_memory", lambda size: size < needed)
    monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
    assert cli("solve", "grid.h5", "--log", "log.csv").refused(f"needs about {limits.format_bytes(stated)}")
    assert not Path("log.csv").exists()


def test_each_long_pass_reports_and_can_be_left_without_a_trace(tmp_path, monkeypatch, slice_work):
    slice_work(5)
    monkeypatch.setattr(progress, "STEP", 40)
    energy, seen, path = random_grid((9, 9)), [], tmp_path / "run.h5"

    def work():
        Solver(energy).run(9, checkpoint=path)
        Job.resume("run", path).run(RunSettings()).store(tmp_path / "result.h5")
        check_certificate(energy, read_certificate(tmp_path / "result.h5"))

    with progress.reporting(lambda phase, done, total: seen.append(phase)):
        work()
    assert set(seen) >= {"finding flows", "saving", "loading", "writing", "verifying"}
    for stop_at in set(seen):

        def interrupt(phase, done, total, stop_at=stop_at):
            if phase == stop_at:
                raise KeyboardInterrupt

        with progress.reporting(interrupt), pytest.raises(KeyboardInterrupt):
            work()
        assert {each.name for each in tmp_path.iterdir()} == {"run.h5", "result.h5"} and Solver.load(path)


def test_a_long_write_is_synced_as_it_grows_and_still_reports(tmp_path, monkeypatch):
    events = []
    monkeypatch.setattr(atomic, "SECONDS_UNSYNCED", 0)
    monkeypatch.setattr(atomic, "sync", lambda path: events.append(path.stat().st_size))
    with progress.reporting(lambda phase, done, total: events.append(phase)), atomic.atomic(tmp_path / "a") as partial:
        for part in progress.steps(2, "writing", progress.STEP):
            partial.write_bytes(b"x" * part.stop)
    assert events[:5] == [1, "writing", 2, "writing", 2]
