"""Estimate the real faults left in a code base by seeding known ones. The library is `estimators`."""
