"""Distance on the globe."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_KM = 6371.0
FIBRE_KM_PER_MS = 200.0


def great_circle_km(
    lat: ArrayLike, lon: ArrayLike, other_lat: ArrayLike, other_lon: ArrayLike
) -> NDArray[np.float64]:
    """The haversine formula, on degrees. Arrays broadcast."""
    a, b, turn = np.radians(lat), np.radians(other_lat), np.radians(np.subtract(lon, other_lon))
    chord = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1.0))))
