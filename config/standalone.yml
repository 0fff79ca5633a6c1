# promsketch as the only store. Without --storage.path, a restart empties it.
#
#   promsketch serve --config.file=config/standalone.yml --storage.path=data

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
