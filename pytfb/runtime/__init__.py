"""What every step leans on: arrays, R's random stream, parallel work, memory, progress and compilation."""
