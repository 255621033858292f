"""Pictures of ensembles and of fits."""

from __future__ import annotations
