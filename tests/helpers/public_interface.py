"""Describes the public interface of whichever Tieline is imported, as short facts by subject.

An interface that has only grown states every earlier fact. To record a release, run this file with
that release's packages on the PYTHONPATH: `python tests/helpers/public_interface.py RECORD.json`.
"""

import inspect
import io
import json
import shutil
import signal
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints
from unittest.mock import patch

import pandas as pd
import typer

import tieline
from helpers.case_files import CASES, PERIODS
from helpers.parties import free_address
from tieline.cli import app
from tieline.runtimes.start import LocalRuntime

_BUILT_BY_USERS = ("Clearing",)
_CASE_ATTRIBUTES = ("name", "notices")
"""The manual makes no others public."""

# In order: later lines use the folders that earlier ones write.
_COMMAND_LINES = """
cases
cases atc6 --out copied
demo --out demo
dispatch atc6 --verify --out dispatch_run
dispatch atc6 --method newton
dispatch atc6 --method central
dispatch atc6 --max-rounds 1
dispatch short --method central
dispatch no_such_case
dispatch atc6 --no-such-flag
atc atc6 --verify
atc atc6 --max-rounds 1
atc atc6 --model sequential --method newton
atc atc6 --model sequential --method central
atc atc6 --model sequential --max-rounds 1
atc atc6 --atc 257 --method central
sweep rho atc6 --values 0.05
sweep rho atc6 --values 0.05 --max-rounds 1
sweep atc atc6 --values 0,200
couple dmc3 --verify --out couple_run
couple dmc3 --method bands
couple dmc3 --method central
couple dmc3 --max-rounds 1
couple radial
split radial --verify
share overlapping15 --verify
share overlapping15 --reoffer
share overlapping15 --method central
share overlapping15 --method independent
share overlapping15 --max-rounds 1
share short --method central
auction auction7
auction auction7 --pairing proportional
auction auction7 --slices 2 --cap 300,10 --incumbent 20,30,0.5,100
partition atc6 --out grid_parts
partition dmc3 --out order_parts
partition overlapping15 --share --out offer_parts
dispatch grid_parts
dispatch grid_parts --max-rounds 1
atc grid_parts --method newton
atc grid_parts --model sequential --method newton
atc grid_parts --max-rounds 1
couple order_parts
couple order_parts --max-rounds 1
share offer_parts
share offer_parts --max-rounds 1
audit dispatch_run --case atc6
audit couple_run
dispatch day --horizon 2 --verify --out day_run
dispatch day --periods 0..1 --method newton
dispatch day --method central
dispatch atc9 --outages all --overload-cost 100 --method newton
dispatch atc9 --outages ties --overload-cost 100 --method central
atc hours --method newton
capacity atc9 --verify --out capacity_run
capacity day --method central
redispatch atc9 --market capacity_run --overload-cost 100 --method newton
redispatch day --method central
couple blocks3 --method central
partition day --keys --out day_parts
keys day_parts
operate day_parts/zones/A --coordinator FREE_ADDRESS --timeout 0.1
dispatch day_parts --method newton --outages all
capacity day_parts
redispatch day_parts --method newton
audit day_run --case day
"""
_TABLES = {
    "radial/links.csv": "link,from_zone,to_zone,capacity_forward,capacity_backward\nAB,A,B,5,5\n",
    "radial/orders.csv": "order,zone,period,side,price,quantity\n"
    "a1,A,1,sell,10,20\nb1,B,1,buy,30,20\na2,A,2,sell,10,2\nb2,B,2,buy,30,3\n",
    "short/buses.csv": "bus,zone\n1,A\n2,B\n",
    "short/lines.csv": "line,from_bus,to_bus,reactance,capacity\nAB,1,2,0.1,5\n",
    "short/generators.csv": "generator,bus,capacity,cost\ng,1,100,10\n",
    "short/loads.csv": "load,bus,demand\nd,2,50\n",
}


def python_facts():
    facts = {"tieline": [*tieline.__all__, *{"__version__"} & set(dir(tieline))]}
    for name in tieline.__all__:
        thing = getattr(tieline, name)
        facts[name] = list(_class(thing) if inspect.isclass(thing) else _signature(thing))
    return facts


def _class(kind):
    for base in kind.__mro__[1:]:
        if base.__name__ in tieline.__all__ or base.__module__ == "builtins":
            yield f"is a {base.__name__}"
    bases = [base for base in kind.__mro__ if base.__module__.startswith("tieline")]
    names = {name for base in bases for name in vars(base)}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    for name in sorted(names):
        if name.startswith("_") or (kind is tieline.Case and name not in _CASE_ATTRIBUTES):
            continue
        yield f".{name}"
        if inspect.isfunction(method := getattr(kind, name, None)):
            yield from (f".{name}: {fact}" for fact in _signature(method))
    if kind.__name__ in _BUILT_BY_USERS:
        yield from (f"constructor: {fact}" for fact in _signature(kind))


def _signature(function):
    """A keyword-only parameter has no position that a caller could rely on."""
    required = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        name, annotation = parameter.name, parameter.annotation
        if parameter.kind == parameter.VAR_KEYWORD:
            for keyword, hint in get_type_hints(get_args(annotation)[0]).items():
                yield from _keyword(keyword, hint)
            continue
        yield from _keyword(name, annotation)
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} is {parameter.kind.description}, at {position}"
        if parameter.default is parameter.empty:
            required.append(name)
        else:
            yield f"{name} defaults to {parameter.default!r}"
    yield f"requires {sorted(required)}"


def _keyword(name, annotation):
    yield f"takes {name}"
    yield from (f"{name} may be {choice}" for choice in _choices(annotation))


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for member in get_args(annotation) for choice in _choices(member)]


def flag_facts(command=None, name="tieline"):
    command = command or typer.main.get_command(app)
    lines = [f"requires {sorted(param.opts[0] for param in command.params if param.required)}"]
    arguments = [param for param in command.params if param.param_type_name == "argument"]
    for param in command.params:
        if param in arguments:
            spellings, kind = [f"argument {arguments.index(param)}"], "value"
        else:
            spellings = [*param.opts, *param.secondary_opts]
            kind = "switch" if param.is_flag else "repeated value" if param.multiple else "value"
        lines += [f"{spelling} is a {kind}, by default {param.default!r}" for spelling in spellings]
        annotation = inspect.signature(command.callback).parameters[param.name].annotation
        lines += [f"{spellings[0]} may be {word}" for word in _choices(annotation)]
    facts = {name: lines}
    for word, below in getattr(command, "commands", {}).items():
        facts |= flag_facts(below, f"{name} {word}")
    return facts


def output_facts():
    """The exit code, the JSON keys and the tables of each command line."""
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch(
            "tieline.output.reports.page.write_report"
        ),  # Drawing takes longer than all the runs.
    ):
        for name, text in _TABLES.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        shutil.copytree(PERIODS / "linked", "day")
        shutil.copytree(PERIODS / "unlinked", "hours")
        facts = {line: command_facts(line) for line in _COMMAND_LINES.strip().splitlines()}
        Path("couple_run/transcript.bin").unlink()
        facts["audit, without the transcript"] = command_facts("audit couple_run")
        with patch.object(LocalRuntime, "exchange", lambda _, asked: dict.fromkeys(asked)):
            facts["dispatch, with silent agents"] = command_facts("dispatch atc6")
        with patch.object(LocalRuntime, "exchange", side_effect=KeyboardInterrupt):
            facts["dispatch, interrupted"] = command_facts("dispatch atc6")
    return facts


def command_facts(line):
    words = line.replace("FREE_ADDRESS", free_address()).split()
    name = "_".join(words[:2]) if words[0] == "sweep" else words[0]
    local = [] if name in ("cases", "keys", "papers") else ["--runtime", "local"]
    function, returned, printed = getattr(tieline, name), [], io.StringIO()

    def watched(*arguments, **options):
        returned.append(function(*arguments, **options))
        return returned[0]

    on_terminate = signal.getsignal(signal.SIGTERM)
    with (
        patch.object(tieline, name, watched),
        redirect_stdout(printed),
        redirect_stderr(io.StringIO()),
    ):
        try:
            app([*words, *local, "--json"])
        except SystemExit as stop:
            facts = [f"exits with {stop.code}"]
        finally:
            signal.signal(signal.SIGTERM, on_terminate)
    answer = json.loads(printed.getvalue() or "{}")
    facts += [f"status {answer['status']}"] if "status" in answer else []
    facts += _keys(answer, "json ")
    for result in returned:
        is_result = isinstance(result, tieline.Result)
        facts += _result(result) if is_result else [f"returns a {type(result).__name__}"]
    return list(dict.fromkeys(facts))


def _keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")


def _result(result):
    yield f"returns {type(result).__name__}"
    # These show the defaults of the options, which no signature holds.
    yield from (f"setting {name} is {value!r}" for name, value in result.settings.items())
    for name, table in result.tables.items():
        yield from (f"table {name}: {column}" for column in table)
    for name in dir(result):
        if name.startswith("_") or not isinstance(frame := getattr(result, name), pd.DataFrame):
            continue
        if len(frame.columns):
            yield f"frame {name} is indexed by {list(frame.index.names)}"
            yield from (f"frame {name}: {column}" for column in frame)


def lost(section, present):
    """The facts in a section of the releases' records that no longer hold."""
    return [
        f"{record.stem}, {subject}: {fact}"
        for record in sorted(CASES.glob("interface_*.json"))
        for subject, facts in json.loads(record.read_text())[section].items()
        for fact in facts
        if fact not in present.get(subject, ())
    ]


if __name__ == "__main__":
    record = {
        "python": python_facts(),
        "flags": flag_facts(),
        "outputs": output_facts(),
        "papers": {"papers": command_facts("papers")},
    }
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(facts)}" for key, facts in subjects.items())
        + "\n}"
        for section, subjects in record.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
