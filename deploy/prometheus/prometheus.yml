global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: unbunch-ingest
    dns_sd_configs:
      - names: [ingest]
        type: A
        port: 8000
  # Compose's DNS lists every instance of the service.
  - job_name: unbunch
    dns_sd_configs:
      - names: [serve]
        type: A
        port: 8000
  - job_name: unbunch-demo
    dns_sd_configs:
      - names: [demo-serve]
        type: A
        port: 8000
  - job_name: unbunch-live
    dns_sd_configs:
      - names: [live]
        type: A
        port: 8000
  - job_name: unbunch-archive
    dns_sd_configs:
      - names: [archive]
        type: A
        port: 8000
  - job_name: unbunch-relay
    dns_sd_configs:
      - names: [relay]
        type: A
        port: 8000
