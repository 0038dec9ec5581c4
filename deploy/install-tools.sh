#!/bin/sh
# Installs those of the named programs that are missing, or prints the one command that does.
set -eu

debian=""
brew=""
for program in "$@"; do
    command -v "$program" >/dev/null && continue
    case "$program" in
        java) debian="$debian default-jre-headless" brew="$brew openjdk" ;;
        mvn) debian="$debian maven" brew="$brew maven" ;;
        chromium) debian="$debian chromium" brew="$brew chromium" ;;
        promtool) debian="$debian prometheus" brew="$brew prometheus" ;;
        *) echo "no package is known for $program" >&2 && exit 2 ;;
    esac
done
[ -n "$debian" ] || exit 0

install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends$debian"
if ! command -v apt-get >/dev/null; then
    echo "Some programs are missing. Install them with your package manager, such as: brew install$brew" >&2
    exit 1
elif [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install"
else
    echo "Some programs are missing. Install them with: sudo apt-get install --no-install-recommends$debian" >&2
    exit 1
fi
