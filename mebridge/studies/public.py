"""The public names of this package."""

from mebridge.studies.papers.reproduction import reproduce
from mebridge.studies.scenarios.scenario import Scenario
from mebridge.studies.scenarios.simulation import simulate

__all__ = ["Scenario", "reproduce", "simulate"]
