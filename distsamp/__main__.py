from distsamp.cli import main

main()
