"""Follow the assignments of a MATLAB case file, without running it."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline_agents.files.matpower import indices
from tieline_agents.files.matpower.matlab_arithmetic import Unsupported, Value, Workspace
from tieline_agents.files.matpower.matlab_matrices import Matrix, is_literal, read_rows
from tieline_agents.files.matpower.matlab_text import BLOCK_ENDS, BLOCK_STARTS, breaks, statements
from tieline_agents.files.tables import Problems, value_limits
from tieline_agents.files.tables.problems import quote
from tieline_agents.files.tables.table_files import read_text
from tieline_protocol.errors import InputError

_FUNCTION = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
_FIRST_WORD = re.compile(r"\w*")
_ASSIGNMENT = re.compile(
    r"([A-Za-z]\w*+)\s*+(?:\.\s*(\w++))?((?:[<>~=]=|[^=])*+)=(?!=)",
)
_INDEX_OUTPUTS = re.compile(r"\[([\w\s,~]*+)\]\s*+=\s*+(idx_\w++)(?:\(\))?")
_EVAL_CALL = re.compile(r"\b(?:evalc?|evalin|assignin)\b")
"""A call that runs text as code. It can change any variable, wherever its result goes."""
_MAX_OTHER_FIELD = 1000
"""Characters up to which an unwanted field is evaluated. Longer data would exhaust the budget."""


@dataclass(frozen=True)
class Fields:
    """The wanted fields of a case file as `matrices`, and the names of the `others`."""

    matrices: dict[str, Matrix]
    others: set[str]
    version_1: bool
    """True for case format 1, which has results where format 2 has the angle limits."""


def read_fields(
    path: Path, wanted: Collection[str], ragged: Collection[str], problems: Problems
) -> Fields:
    """Read the `wanted` fields. Code that may change one must be simple arithmetic."""
    script = _Script(path, wanted, ragged, problems)
    script.follow(statements(path, read_text(path)[0]))
    for matrix in script.matrices.values():
        huge = abs(matrix.values) >= value_limits.INFINITE
        matrix.values[huge] = np.copysign(np.inf, matrix.values[huge])
    return Fields(matrices=script.matrices, others=script.others, version_1=script.version_1)


class _Script:
    def __init__(
        self, path: Path, wanted: Collection[str], ragged: Collection[str], problems: Problems
    ) -> None:
        self._path, self._wanted, self._ragged, self._problems = path, wanted, ragged, problems
        self._workspace = Workspace()
        self._struct: str | None = "mpc"
        """The variable that holds the case. Version 1 has one for each matrix instead."""
        self.matrices: dict[str, Matrix] = {}
        """The wanted fields. They share their arrays with the workspace, which changes them."""
        self.others: set[str] = set()
        self.version_1 = False

    def follow(self, code: Iterator[tuple[int, str]]) -> None:
        open_ifs: list[int] = []
        for count, (line, statement) in enumerate(code):
            word = _first_word(statement)
            if function := _FUNCTION.match(statement):
                if count:
                    break
                self._struct = function[1] or (None if "=" in statement else "mpc")
                self.version_1 = self._struct is None
            elif statement == "return":
                return
            elif word in (*BLOCK_ENDS, "endfunction") and not open_ifs:
                break
            elif word == "if":
                if self._enter(code, line, statement):
                    open_ifs.append(line)
            elif word in (*BLOCK_ENDS, "else", "elseif") and open_ifs:
                opened = open_ifs.pop()
                if word not in BLOCK_ENDS:
                    self._skip(code, opened)
            elif word in (*BLOCK_STARTS, "elseif"):
                self._refuse(line, statement, f"{word} is not evaluated")
                return
            else:
                try:
                    self._run(line, statement)
                except Unsupported as reason:
                    self._refuse(line, statement, str(reason))
        if open_ifs:
            raise self._unclosed(open_ifs[-1])

    def _enter(self, code: Iterator[tuple[int, str]], line: int, statement: str) -> bool:
        """Move to the branch of an `if` that applies. If none does, pass it and return False."""
        opened = line
        while (word := _first_word(statement)) in ("if", "elseif"):
            try:
                condition = self._workspace.evaluate(statement[len(word) :])
                if np.isnan(condition).any():
                    raise Unsupported("its condition is NaN")
            except Unsupported as reason:
                self._refuse(line, statement, str(reason))
                self._skip(code, opened)
                return False
            if condition.size and condition.all():
                return True
            line, statement = self._skip(code, opened, ("else", "elseif"))
        return word == "else"

    def _skip(
        self, code: Iterator[tuple[int, str]], opened: int, also: tuple[str, ...] = ()
    ) -> tuple[int, str]:
        """Skip statements, and return the one that ends the block or starts with `also`."""
        depth = 0
        for line, statement in code:
            word = _first_word(statement)
            if not depth and word in (*BLOCK_ENDS, *also):
                return line, statement
            depth += (word in BLOCK_STARTS) - (word in BLOCK_ENDS)
        raise self._unclosed(opened)

    def _run(self, line: int, statement: str) -> None:
        variables = self._workspace.variables
        if statement in ("define_constants", "define_constants()"):
            self._workspace.spend(tokens=sum(map(len, indices.OUTPUTS.values())))
            for numbers in indices.OUTPUTS.values():
                variables |= {name: _struct({"": number}) for name, number in numbers.items()}
        elif statement in ("clear", "clear all"):
            variables.clear()
        elif call := _INDEX_OUTPUTS.fullmatch(statement):
            # The outputs go by position, whatever the file calls them.
            outputs = iter(indices.OUTPUTS.get(call[2], {}).values())
            for name in call[1].replace(",", " ").split():
                if name == self._struct or (self._struct is None and name in self._wanted):
                    raise Unsupported("it replaces the case")
                self._workspace.spend(tokens=1)
                number = next(outputs, None)
                variables[name] = {} if number is None else _struct({"": number})
        elif assignment := _ASSIGNMENT.match(statement):
            self._assign(line + breaks(statement, 0, assignment.end()), assignment)
        elif statement != "clc":
            raise Unsupported("it is not an assignment to one variable")

    def _assign(self, line: int, assignment: re.Match[str]) -> None:
        variable, member, subscripts = assignment[1], assignment[2] or "", assignment[3].strip()
        text, variables = assignment.string[assignment.end() :], self._workspace.variables
        # The field of the case that is assigned: "" for the whole case, None for another variable.
        name = variable if self._struct is None else member if variable == self._struct else None
        if name == "":
            if self.matrices or text.strip() not in ("struct", "struct()", "[]"):
                raise Unsupported("it replaces the case")
        elif name is not None and name in self._wanted:
            if self._struct is None and member:
                raise Unsupported(f"{name} is a matrix")
            self._assign_field(line, name, variable, member, subscripts, text)
        elif _EVAL_CALL.search(text):
            raise Unsupported("it runs text as code")
        elif not (member or subscripts) and text.strip() in ("idx_dcline", "idx_dcline()"):
            self._workspace.spend(tokens=len(indices.DC_LINE))
            variables[variable] = _struct(indices.DC_LINE)
        else:
            if name:
                self.others.add(name)
            self.version_1 |= name == "version" and text.strip() == "'1'"
            # What cannot be evaluated is a fault only once the case comes to depend on it.
            value = None
            with suppress(Unsupported):
                if not (name and len(text) > _MAX_OTHER_FIELD):
                    value = self._assigned_value(variable, member, subscripts, text)
            self._store(variable, member, value)

    def _assign_field(
        self, line: int, name: str, variable: str, member: str, subscripts: str, text: str
    ) -> None:
        label = f"{variable}.{member}" if member else variable
        if subscripts:
            self._assigned_value(variable, member, subscripts, text)
            return
        if is_literal(text):
            ragged = name in self._ragged
            matrix = read_rows(
                self._path, label, text, line, ragged, self._workspace, self._problems
            )
        else:
            values = self._workspace.evaluate(text).astype(np.float64)
            matrix = Matrix(path=self._path, name=label, values=values)
        self.matrices[name] = matrix
        self._store(variable, member, matrix.values)

    def _assigned_value(self, variable: str, member: str, subscripts: str, text: str) -> Value:
        """Return the variable's value after the assignment. Subscripts change it in place."""
        value = self._workspace.evaluate(text)
        if not subscripts:
            return value
        if (target := self._workspace.variables.get(variable, {}).get(member)) is None:
            raise Unsupported("it changes a matrix that has no value yet")
        self._workspace.assign(target, subscripts, value)
        return target

    def _store(self, variable: str, member: str, value: Value | None) -> None:
        fields = self._workspace.variables.setdefault(variable, {})
        if not member or "" in fields:
            fields.clear()
        fields.pop(member, None)
        if value is not None:
            fields[member] = value

    def _refuse(self, line: int, statement: str, reason: str) -> None:
        self._problems.add(
            f"{self._path}, line {line}: cannot follow {quote(' '.join(statement[:200].split()))}"
            f", as {reason}. Only numbers and simple arithmetic are read, and no code is run. In "
            "MATPOWER, savecase('plain.m', loadcase('yours.m')) writes plain numbers."
        )

    def _unclosed(self, line: int) -> InputError:
        return InputError(
            f"{self._path}, line {line}: this if has no end. Add one, or check whether the file "
            "was cut short."
        )


def _first_word(statement: str) -> str:
    match = _FIRST_WORD.match(statement)
    return match[0] if match else ""


def _struct(numbers: Mapping[str, int]) -> dict[str, Value]:
    return {name: np.array([[float(number)]]) for name, number in numbers.items()}
