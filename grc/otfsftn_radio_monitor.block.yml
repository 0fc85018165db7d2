id: otfsftn_radio_monitor
label: Radio Monitor
category: '[OTFS-FTN]/Instruments'
flags: [python]

parameters:
-   id: clip_level
    label: Clip Level (fixed)
    dtype: real
    default: '0.99'
    hide: part
-   id: warn
    label: Log Warnings (fixed)
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part

inputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   domain: message
    id: status
    optional: true

asserts:
- ${ clip_level > 0 }

templates:
  imports: from gnuradio import otfsftn
  make: otfsftn.radio_monitor(${clip_level}, ${warn})
  callbacks:
  - otfsftn.warn_fixed(self.${id}, "clip_level", ${clip_level})
  - otfsftn.warn_fixed(self.${id}, "warn", ${warn})

documentation: |-
    Counts underflows, late bursts, sequence errors, overflows and clipped samples. A sequence error is a packet that was lost on its way to the radio.

    Transmit side: feed it the stream that goes to the USRP sink, and the sink's async_msgs.
    Receive side: feed it the USRP source's stream. An overflow is a jump in the rx_time tags, so a retune does not count as one.

    When a count grows, at most once a second, it logs a warning and publishes all counts as a dictionary on status.

    Clip Level: a sample is clipped if its I or Q reaches this magnitude, or is NaN. Full scale is 1.

file_format: 1
