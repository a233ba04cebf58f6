"""The codes, rows and limits that the kernel shares with its callers."""

from enum import IntEnum


class Status(IntEnum):
    """Why a point is off the model."""

    VALID = 0
    MASS = 1
    YOUNG = 2
    OLD = 3
    START = 4
    AXIS = 5
    IRRADIATION = 6


class Slot(IntEnum):
    """The parameters of one companion."""

    MASS = 0
    AGE = 1
    START = 2
    T_IRR = 3
    AXIS_0 = 4
    AXIS_1 = 5
    AXIS_2 = 6
    DELAY = 7
    PARALLAX = 8  # or the distance
    MODEL_ERROR = 9
    A_V = 10
    MASS_RATIO = 11
    DISK_T_EFF = 12
    DISK_RADIUS = 13


class Datum(IntEnum):
    """The form of a datum on log L, radius or T_eff."""

    ABSENT = 0
    MEASURED = 1
    BOUNDED = 2
    UNDETECTED = 3


class Row(IntEnum):
    """The numbers of one band of the likelihood. The value of a faint band is the magnitude of its noise."""

    VALUE = 0
    VARIANCE = 1
    VARIANCE_BELOW = 2
    VARIANCE_ABOVE = 3
    APPARENT = 4
    EXTINCTION = 5
    CALIBRATION = 6  # its index in the parameter vector, or -1
    SIGNAL = 7  # of a faint band, over its noise
    CEILING = 8  # the absolute magnitude of a solar luminosity that is all in this band, or -inf


BULK = ("t_int", "t_eff", "radius", "log_g", "log_l", "entropy", "s0")
DETAILS = (
    "log_l_error",
    "ln_radius_error",
    "ln_entropy_error",
    "ln_tau_error",
    "after_first",
    "before_last",
    "clock_width",
    "mass_width",
    "radius_width",
)
# What the data say of a named model's errors in log L and ln R, each in units of its own standard deviation.
MOMENTS = ("luminosity", "radius", "luminosity_variance", "covariance", "radius_variance")
DISK_RANGE = (30.0, 3000.0)  # K
NO_LIGHT = 99.0  # the magnitude of a band that a body is too cold for
