"""The live service: Kafka topics between intake, catalogue and linkers."""
