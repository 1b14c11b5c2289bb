# demo.sh makes new keys, and puts them in a copy of this file.
peers:
  - name: market # it has no url: it pulls from us, and we pull nothing from it
    key: ed25519:MARKET____________________________________8
