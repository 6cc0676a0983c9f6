"""What every study does alike: its options, its agents, its folder and its clock."""
