"""What `compare` asks of a well-mixed scenario: its story, and how much would be enough."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from lvsim.results.long_run import LongRun
from lvsim.results.summary import Summary
from lvsim.studies.compare import quasi_cycles
from lvsim.studies.compare.inquiry import Evidence, Inquiry, labelled
from lvsim.studies.compare.long_run import Beyond
from lvsim.studies.risk.ladder import theory_summary
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import comet, equations, individuals, planning, world
from lvsim.studies.sides.individuals import Measured
from lvsim.studies.sides.subject import subjects
from lvsim.studies.story import verdict


class WellMixed:
    def __init__(self, study: Study) -> None:
        planning.compile_side_by_side(study)
        size = study.scenario.run.size
        self.own, self.final = subjects(study.scenario, study.notes)
        outlooks = [each.forecast.at(size, follow=False) for each in (self.own, self.final)]
        self.outlook = max(outlooks, key=lambda each: each.events)

    def solve(self, study: Study) -> dict[str, float]:
        study.figures["deterministic"] = study.take(equations.side(self.own, study.notes))
        world.add(study, self.own.path.diary, world.EQUATIONS)
        return self.own.take_off

    def conclude(
        self, study: Study, runs: Measured, ladder: bool, is_hasty: bool = False
    ) -> Callable[[Summary], str]:
        """In haste there is no rare chance, lifetime or spectrum."""
        final = self.final
        evidence = of_final = Evidence(self.own, runs.side, runs.ensemble)
        if final is not self.own:  # the same runs again, since each has its own random stream
            plan, known = replace(runs.plan, scenario=final.scenario), evidence.narrowed(final)
            again = individuals.measure(study, plan, final.take_off, 0, known)
            of_final = Evidence(final, again.side, again.ensemble)
        inquiry = Inquiry(evidence, of_final, ladder, study)
        found = inquiry.findings()
        seen = of_final.side.summary, of_final.ensemble.ledger
        study.tables |= {k: v for k, v in of_final.side.tables.items() if k == "route"}
        beyond = LongRun() if is_hasty else Beyond(study, final, found, *seen, ladder).long_run()
        found = replace(found, long_run=beyond)
        study.figures |= {"rare": beyond.rare, "lifetime": beyond.lifetime}
        study.figures |= {"theory": theory_summary(self.own), "ladder": inquiry.ladder}
        study.figures["findings"] = inquiry.summary(found)
        study.tables |= inquiry.tables
        if not is_hasty and (cycles := quasi_cycles.side(study, self.own)):
            study.figures["quasi_cycles"] = study.take(cycles)
        comet.add(study, self.own.path)
        return partial(verdict.compare, labelled(found))
