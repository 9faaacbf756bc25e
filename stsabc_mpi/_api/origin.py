"""Lets a frozen result keep the findings that it was made from, outside its dataclass fields."""

from typing import Any, Self

from stsabc_mpi._api.display import Summary
from stsabc_mpi.errors import UsageError
from stsabc_mpi.reports.findings import Findings


class WithFindings:
    """The base of a result's class. `vars`, `fields` and `asdict` see only the public fields."""

    __slots__ = ("_origin",)
    _origin: Findings | None

    def _made_from(self, findings: Findings | None) -> Self:
        object.__setattr__(self, "_origin", findings)
        return self

    @property
    def _known_findings(self) -> Findings | None:
        return getattr(self, "_origin", None)

    @property
    def _findings(self) -> Findings:
        if findings := self._known_findings:
            return findings
        raise UsageError("this needs a result as `run`, `load`, `spectrum` or `evolve` returns it")

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def __getstate__(self) -> tuple[dict[str, Any], Findings | None]:
        return vars(self), self._known_findings

    def __setstate__(self, state: tuple[dict[str, Any], Findings | None] | dict[str, Any]) -> None:
        """Restore a pickle. Those of earlier releases hold only the fields."""
        public, findings = state if isinstance(state, tuple) else (state, None)
        vars(self).update(public)
        self._made_from(findings)
