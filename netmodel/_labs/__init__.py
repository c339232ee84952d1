"""The files that people build labs with, and cabling plans. They name hosts and ports."""
