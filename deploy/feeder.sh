#!/bin/sh
# Prints an endless timetable: every second, one train leaves each end of a line of 200 stops.
# A probe reports to the first stop, but falls silent for the last 100 seconds of every 300.
set -eu

echo "source,target,departure,arrival,directed"
round=0
while :; do
    now=$(($(date +%s) * 1000))
    if [ $((round % 300)) -lt 200 ]; then
        echo "probe,stop-0,$now,$now,true"
    fi
    round=$((round + 1))
    stop=0
    while [ "$stop" -lt 199 ]; do
        leaves=$((now + stop * 100))
        echo "stop-$stop,stop-$((stop + 1)),$leaves,$((leaves + 80)),true"
        echo "stop-$((199 - stop)),stop-$((198 - stop)),$leaves,$((leaves + 80)),true"
        stop=$((stop + 1))
    done
    sleep 1
done
