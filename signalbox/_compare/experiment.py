"""Check every combination, then run each with each seed."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from pathlib import Path
from typing import Any

from emulation import EmulationError, Report, Scenario, emulate, load_scenario
from emulation.shared import Engine, check_machine, framework_versions, make_record, needs
from netmodel import InputError
from netmodel.shared import where
from signalbox._compare.kept import KeptRuns, usual_folder
from signalbox._compare.runs import FIGURES, Run, label, measured, spelled
from signalbox._compare.summary import Summary, summarise

MAX_RUNS = 10_000
ENGINES = {"emulator": "Open vSwitch", "simulation": "the simulated network"}


@dataclass(frozen=True)
class Comparison:
    """`runs` are sorted by combination and seed, and `reused` of them come from an earlier call.

    If it was `interrupted`, they are those that had finished.
    """

    engine: Engine
    runs: tuple[Run, ...]
    summary: tuple[Summary, ...]
    reused: int = 0
    interrupted: bool = False
    notes: tuple[str, ...] = ()

    @property
    def figures(self) -> list[str]:
        """Those worth showing: the set-up time, and any other that some run has above 0."""
        return [x for x in FIGURES if x == "setup_ms" or any(getattr(r, x) for r in self.runs)]


def compare(
    scenario: str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    *,
    seeds: int = 5,
    simulated: bool = False,
    fresh: bool = False,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
    **options: Any,
) -> Comparison:
    """Run a scenario with every combination of the values in `vary`, and seeds 1 to `seeds`.

    Keys are dotted paths into the scenario's file, as in `{"controller.method": ["shortest",
    "balanced"]}`. The runs are on the emulator if this machine can emulate, and otherwise, or if
    `simulated`, on the simulated network. `options` are those of `load_scenario`.

    Each finished run is kept in `folder`, by default the user's cache, and unless `fresh` is not
    run again while the scenario, its files and Signalbox stay the same. Ctrl-C returns the runs so
    far. Raises `InputError`, before any run, if a combination is no valid scenario.
    """
    choices = _combinations(vary, seeds)
    load = partial(_load, scenario, options)
    engine, play = _choose_engine(((x, load(x, 1)) for x in choices), simulated, progress)
    kept = KeptRuns(usual_folder() if folder is None else Path(folder), os.fspath(scenario))
    order = _order(len(choices), seeds)
    done: dict[tuple[int, int], Run] = {}
    reused, draws = 0, set()
    try:
        for number, (choice, seed) in enumerate(order, start=1):
            values = choices[choice]
            title = f"Run {number} of {len(order)}: {label(values)} seed {seed}".replace("  ", " ")
            try:
                loaded = load(values, seed)
                draws.add((choice, loaded.flows))
                record = make_record(loaded, engine, framework_versions(loaded))
                if run := None if fresh else kept.find(record):
                    reused, title = reused + 1, f"{title} (reused)"
                else:
                    kept.keep(record, run := measured(values, seed, play(loaded)))
            except Exception as error:
                is_ours = isinstance(error, InputError | EmulationError)
                cause = str(error) if is_ours else f"it failed {where(error)}"
                run = Run(values, seed, None, False, error=cause)
            done[choice, seed] = replace(run, values=values)
            progress(f"{title}: {_outcome(run)}")
    except KeyboardInterrupt:
        pass
    runs = tuple(run for _, run in sorted(done.items()))
    notes = [kept.problem, *(note for run in runs for note in run.notes)]
    if len(draws) == len(choices) < len(runs):
        notes.append("no flow is drawn at random, so a combination's runs differ only in timing")
    unique = tuple(dict.fromkeys(filter(None, notes)))
    return Comparison(engine, runs, summarise(runs), reused, len(runs) < len(order), unique)


def _combinations(vary: Mapping[str, Sequence[Any]], seeds: int) -> list[dict[str, Any]]:
    if seeds < 1:
        raise InputError(f"there should be at least 1 seed, not {seeds}")
    for key, values in vary.items():
        if not all(key.split(".")):
            raise InputError(f'"{key}" should be a key of the scenario, like controller.method')
        if key.casefold() == "flows.seed":
            raise InputError("flows.seed cannot be varied: the comparison's seeds take its place")
        if isinstance(values, str) or not len(values):
            raise InputError(f"{key} needs a list of values")
        if len(set(map(spelled, values))) < len(values):
            raise InputError(f"{key} has the same value twice")
    for outer, inner in combinations(sorted(vary, key=len), 2):
        if f"{inner}.".casefold().startswith(f"{outer}.".casefold()):
            raise InputError(f"{outer} and {inner} cannot both be varied: one replaces the other")
    if (total := seeds * math.prod(map(len, vary.values()))) > MAX_RUNS:
        raise InputError(f"that makes {total} runs; at most {MAX_RUNS} are compared")
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def _load(
    spec: str | os.PathLike[str], options: Mapping[str, Any], values: Mapping[str, Any], seed: int
) -> Scenario:
    try:
        return load_scenario(spec, seed=seed, changes=values, **options)
    except InputError as error:
        raise _with(values, error) from None


def _with(values: Mapping[str, Any], error: InputError) -> InputError:
    error.args = (f"with {label(values)}: {error}",) if values else error.args
    return error


def _choose_engine(
    scenarios: Iterable[tuple[Mapping[str, Any], Scenario]],
    simulated: bool,
    progress: Callable[[str], None],
) -> tuple[Engine, Callable[[Scenario], Report]]:
    checked, why = list(scenarios), ""
    if not simulated:
        try:
            check_machine(also={program for _, x in checked for program in needs(x)})
        except EmulationError as error:
            why = f", since {error}"
        else:
            progress(f"Running on {ENGINES['emulator']}")
            return "emulator", emulate
    from simulation import check_scenario, simulate

    for values, scenario in checked:
        try:
            check_scenario(scenario)
        except InputError as error:
            raise _with(values, error) from None
    progress(f"Running on {ENGINES['simulation']}{why}")
    return "simulation", simulate


def _order(choices: int, seeds: int) -> list[tuple[int, int]]:
    """Seed by seed, each starting one combination later, so that a slow hour hits all alike."""
    return [((n + turn) % choices, turn + 1) for turn in range(seeds) for n in range(choices)]


def _outcome(run: Run) -> str:
    if run.error:
        return f"broke down: {run.error}"
    return f"{'passed' if run.passed else 'FAILED'}, set up in {run.setup_ms:.0f} ms"
