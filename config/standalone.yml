# promsketch as the only store. It keeps its data in memory, so a restart empties it.
#
#   promsketch serve --config.file=config/standalone.yml

ingest:
  # There is no backend to read the sender's external labels from. List those to strip.
  external_labels:
    replica: a

cache:
  memory_limit: 512MiB
  series:
    # An entry with no `match` takes every series.
    - window: 1d

    # A series that several entries match gets the longest window and all of the sketches.
    - match: '{__name__=~".+_seconds"}'
      window: 30d
      sketches: [theta]
