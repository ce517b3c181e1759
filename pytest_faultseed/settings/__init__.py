"""Options, settings files and their values. `options` loads in every pytest run, so this stays empty."""
