from cpue_core.cli import main

main()
