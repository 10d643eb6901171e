"""Bundles of results that were wrong, as the released code wrote them. Never remake these."""

from pathlib import Path

import pytest

import mebridge as mb
from mebridge.cli.main import main

FOLDER = Path(__file__).with_name("corrected")


def test_a_replay_says_that_chosen_rows_are_now_allowed_for(capsys):
    replayed = mb.replay(FOLDER / "1-chosen_levels.zip", use_r=False)
    assert not replayed.passed
    assert replayed.stored_verdict == "agree"
    (correction,) = replayed.corrections
    assert "chosen by the recorded 'diabetes'" in correction
    assert "With selection='random' the stored estimates come back" in correction
    assert "'diabetes[T.yes]' was 1.58" in correction
    with pytest.raises(SystemExit, match="1"):
        main(["replay", str(FOLDER / "1-chosen_levels.zip"), "--recorded"])
    assert "mebridge has since corrected this analysis" in capsys.readouterr().out


def test_a_replay_says_that_empirical_simex_was_corrected():
    replayed = mb.replay(FOLDER / "1-empirical_simex.zip", use_r=False)
    assert "Likely cause" not in str(replayed)
    (correction,) = replayed.corrections
    assert "is itself named 'r'" in correction


def test_another_disagreement_is_not_passed_off_as_a_correction(monkeypatch):
    monkeypatch.setattr(
        mb.RRandom, "_uniforms", lambda self, n, draw=mb.RRandom._uniforms: 1 - draw(self, n)
    )
    replayed = mb.replay(
        FOLDER.with_name("released") / "1-simex_misclassification.zip", use_r=False
    )
    assert not replayed.passed
    assert not replayed.corrections
