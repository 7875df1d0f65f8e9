from rllib_m4mr.cli import main

main()
