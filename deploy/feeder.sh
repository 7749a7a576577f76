#!/bin/sh
# Prints an endless timetable: every second, one train leaves each end of a line of 200 stops.
set -eu

echo "source,target,departure,arrival,directed"
while :; do
    now=$(($(date +%s) * 1000))
    stop=0
    while [ "$stop" -lt 199 ]; do
        leaves=$((now + stop * 100))
        echo "stop-$stop,stop-$((stop + 1)),$leaves,$((leaves + 80)),true"
        echo "stop-$((199 - stop)),stop-$((198 - stop)),$leaves,$((leaves + 80)),true"
        stop=$((stop + 1))
    done
    sleep 1
done
