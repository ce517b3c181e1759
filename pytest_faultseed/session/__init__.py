"""One pytest run with faultseed switched on: it joins seeding, trials, faults and reports."""
