"""Plants, controllers, estimators, disturbances and ready-made diagrams."""

# ruff: noqa: F403

from holdloop.library.adaptive import *
from holdloop.library.controllers import *
from holdloop.library.disturbances import *
from holdloop.library.estimators import *
from holdloop.library.examples import example as example
from holdloop.library.examples import example_names as example_names
from holdloop.library.experiments import *
from holdloop.library.plants import *
from holdloop.library.predictive import *
