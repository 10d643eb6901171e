"""docs/limits.md states the limits that the code enforces."""

import re

import pytest

import mebridge as mb
from mebridge.gui.sources import MOST_UPLOAD_BYTES
from mebridge.io import limits
from mebridge.spec.formula import design, parser, syntax, terms
from mebridge.spec.method import methods
from mebridge.spec.methods import simex
from tests.support import ROOT

CONSTANTS = {
    "Characters": parser.MOST_CHARACTERS,
    "Levels of nesting": syntax.MOST_NESTING,
    "Terms": terms.MOST_TERMS,
    "Variables": terms.MOST_VARIABLES_IN_A_TERM,
    "Columns of the design": design.MOST_COLUMNS,
    "SIMEX values": simex._MOST_LAMBDAS,
    "Size of a data file": limits.MOST_FILE_BYTES // limits.MEGABYTE,
    "Cells": limits.MOST_CELLS,
    "Columns of a file": limits.MOST_FILE_COLUMNS,
    "Size of an analysis file": limits.MOST_ANALYSIS_BYTES // limits.MEGABYTE,
    "Size of an upload": MOST_UPLOAD_BYTES // limits.MEGABYTE,
    "Unpacked size": limits.ALWAYS_UNPACKED_BYTES // limits.MEGABYTE,
    "Beyond that": limits.MOST_EXPANSION,
}
OPTIONS = {
    "Bootstrap": ("naive", "bootstrap"),
    "SIMEX simulations": ("simex", "simulations"),
    "MI-EC draws": ("mi_ec", "draws"),
    "MI-EC imputations": ("mi_ec", "imputations"),
    "Imputations": ("multiple_imputation", "imputations"),
}


def stated(label):
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    return int(re.search(rf"^\| {label}[^|]*\| ([\d,]+) \|$", page, re.M)[1].replace(",", ""))


def test_constants():
    assert {label: stated(label) for label in CONSTANTS} == CONSTANTS


@pytest.mark.parametrize("label", OPTIONS)
def test_options(label):
    (method, name), most = OPTIONS[label], stated(label)
    check = methods()[method].options[name].check
    assert check(name, most) == most
    with pytest.raises(mb.MebridgeError):
        check(name, most + 1)
