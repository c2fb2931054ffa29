from stream_tracker.cli import main

main()
