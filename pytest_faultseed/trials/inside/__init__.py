"""The code that runs inside a trial, beside the user's tests. They may patch anything, so bind early."""
