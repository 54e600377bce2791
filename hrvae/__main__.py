from hrvae.cli import main

main()
