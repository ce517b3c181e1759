"""The code that runs in the same process as the user's tests. They may patch anything, so bind early."""
