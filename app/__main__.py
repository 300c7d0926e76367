from onehop.cli.commands import main

main()
