"""``plan.json``: the planner's choice, stored before the first shot and never made again.

An experiment is told by what was asked of the planner. So neither another pilot under the same name nor another
version of the planner makes it a new one, to be paid for again.
"""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from qlt.atomic import write_text
from qlt.authorship import is_ours, require_free
from qlt.errors import QltError
from qlt.pipeline.config.schema import Config
from qlt.pipeline.config.validation import differences
from qlt.pipeline.preflight.planning import free_grid, guesses_for, new_plan, wanted_times
from qlt.pipeline.preflight.rehearsal import rehearse
from qlt.pipeline.runs.folder import JOBS, PLAN
from qlt.pipeline.runs.identity import asks_for, pilot_hash, settings_of, updated
from qlt.sources.base import Plan, PlannedCircuit, PulsedCircuit
from qlt.sources.circuits.jobs.manifest import begun_in

PLAN_FORMAT = 1
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StoredPlan:
    request: str
    """The plan was made for this recipe."""
    plan: Plan
    centres: tuple[float, ...] | None
    """The generator is reported at these times by default."""

    def text(self) -> str:
        head = {"format": PLAN_FORMAT, "request": json.loads(self.request), "centres": self.centres}
        columns = (PulsedCircuit if self.plan.pulsed else PlannedCircuit)._fields
        head |= {"seed": self.plan.seed, "shots": self.plan.shots, "columns": columns}
        head |= {"time_unit": self.plan.time_unit} if self.plan.time_unit else {}
        entries = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
        circuits = ",\n  ".join(map(json.dumps, self.plan.circuits or ()))
        return "{\n " + ",\n ".join([*entries, f'"circuits": [\n  {circuits}\n ]']) + "\n}\n"

    @classmethod
    def read(cls, path: Path) -> "StoredPlan":
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] != PLAN_FORMAT:
                raise ValueError(f"its format is {stored['format']!r}, and this version of qlt reads {PLAN_FORMAT}")
            plan = Plan.of(stored["circuits"], stored["shots"], stored["seed"], stored.get("time_unit"))
            return cls(json.dumps(stored["request"]), plan, tuple(stored["centres"] or ()) or None)
        except (ValueError, KeyError, TypeError, QltError) as error:
            raise QltError(f"{path} cannot be read ({error}): restore it, or use another output_dir") from None


def plan_in(folder: Path, config: Config) -> StoredPlan | None:
    """Return the folder's plan, or else a new one, or None if the config asks for no planner."""
    path = folder / PLAN
    stored = StoredPlan.read(path) if is_ours(path) else None
    if stored and asks_for(config, stored.request):
        warn_of_another_pilot(config, stored.request)
        return stored
    if stored and begun_in(folder / JOBS):
        change = differences(updated(stored.request, config), json.loads(settings_of(config)))
        raise QltError(
            f"{folder} holds the jobs of a different experiment ({change}). Nothing was changed. Give the same"
            " settings to go on with it, or use another output_dir"
        )
    if not config.planner.active:
        if stored:
            path.unlink()
        return None
    require_free(path, "move it, or choose another output_dir")
    plan = new_plan(config, guesses_for(config))
    rehearse(config, free := free_grid(plan))
    nearest = {min(free.times, key=lambda time: abs(time - wanted)) for wanted in wanted_times(config)}
    made = StoredPlan(settings_of(config), plan, tuple(sorted(nearest)) or None)
    # Jobs without a plan may be another experiment's, which their manifest is about to tell.
    if not begun_in(folder / JOBS):
        write_text(path, made.text())
    return made


def warn_of_another_pilot(config: Config, recipe: str | None) -> None:
    was = json.loads(recipe or "{}").get("planner", {}).get("pilot_counts")
    if was and pilot_hash(config) not in (was, None):
        log.warning(
            "%s has changed since this experiment was planned from it, and the stored plan stands. To plan anew, give"
            " the new pilot another name and use another output_dir",
            config.planner.pilot,
        )
