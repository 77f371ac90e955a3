"""Reading recordings from the files that devices and services write."""
