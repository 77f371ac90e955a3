"""What a cost, a search, a penalty or a feature of your own takes and gives.

The members that the manual's page on extending lists are kept from release to release. These types
have others, which serve the engine and may change.
"""

from xcpd._core.frames import FrameLayout, Frames
from xcpd._core.prepared import Prepared, edges_of
from xcpd._core.recording import Recording
from xcpd._core.sampling import Sampling
from xcpd._core.signal import FramePenalty, Piece, Signal
from xcpd._core.sums import Sums
from xcpd._core.tables import Table
from xcpd._core.traits import Gauge, Resources, Traits
from xcpd._solvers.effort import Effort
from xcpd._solvers.problem import Partition, Problem
from xcpd.costs import Cost
from xcpd.features import Feature
from xcpd.penalties import Penalty
from xcpd.searches import Search

__all__ = [
    "Cost",
    "Effort",
    "Feature",
    "FrameLayout",
    "FramePenalty",
    "Frames",
    "Gauge",
    "Partition",
    "Penalty",
    "Piece",
    "Prepared",
    "Problem",
    "Recording",
    "Resources",
    "Sampling",
    "Search",
    "Signal",
    "Sums",
    "Table",
    "Traits",
    "edges_of",
]
