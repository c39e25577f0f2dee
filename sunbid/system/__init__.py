"""What sunbid needs of the operating system: whole files, child processes, time limits and the terminal."""
