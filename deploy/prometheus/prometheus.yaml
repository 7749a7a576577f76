global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  # The alerts and the dashboard go by this job's name.
  - job_name: timereach
    static_configs:
      - targets: ["timereach:9464"]
