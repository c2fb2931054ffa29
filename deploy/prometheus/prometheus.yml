global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: stream-tracker
    static_configs:
      - targets: ["tracker:9464"]
    dns_sd_configs:
      - names: [linker]
        type: A
        port: 9464
