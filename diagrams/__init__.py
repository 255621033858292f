"""Diagrams: blocks on a networkx graph, subsystems, and their files."""

from holdloop.diagrams.diagram import Diagram
from holdloop.diagrams.files import load
from holdloop.diagrams.subsystem import Subsystem

__all__ = ["Diagram", "Subsystem", "load"]
