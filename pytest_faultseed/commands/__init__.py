"""The subcommands of `faultseed`, a file each."""
