from signalbox._cli import main

main()
