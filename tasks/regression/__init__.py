"""Surfaces: functions of features[features, points] fitted to data. Each is a dataclass of plain arrays."""
