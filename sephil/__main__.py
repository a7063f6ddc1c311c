from sephil.ui.cli import main

main()
