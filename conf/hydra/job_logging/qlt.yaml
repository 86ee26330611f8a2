# Only the warnings of other libraries, and no log file.
version: 1
formatters:
  simple:
    format: "%(name)s: %(message)s"
handlers:
  console:
    class: logging.StreamHandler
    formatter: simple
    stream: ext://sys.stderr
root:
  level: WARNING
  handlers: [console]
disable_existing_loggers: false
