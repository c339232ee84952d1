"""What each planner is asked for. Flags and goals files share these readers."""

from netmodel._goals import chains, controllers, protect, rates, robust, sensors, upgrade

# In the order in which they build on each other.
READERS = {
    "upgrade": upgrade.arguments,
    "protect": protect.arguments,
    "controllers": controllers.arguments,
    "robust": robust.arguments,
    "sensors": sensors.arguments,
    "chains": chains.arguments,
    "rates": rates.arguments,
}
