# Set the broker and your sites. For SASL, add STREAM_TRACKER_SASL_USER here, and
#   kubectl create secret generic stream-tracker --from-file=STREAM_TRACKER_SASL_PASSWORD=FILE
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-tracker
data:
  STREAM_TRACKER_BROKER: kafka:9092
  STREAM_TRACKER_SITES: /config/sites.csv
  STREAM_TRACKER_PARTITIONS: "12"
  STREAM_TRACKER_STOP_TIMEOUT: "120"
  STREAM_TRACKER_WAIT_FOR_BROKER: "true"
---
# Pods notice a change here without a restart.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-tracker-sites
data:
  sites.csv: |
    site,lat_deg,lon_deg,height_m,sigma_arcsec
    example,28.30,-16.51,2390,1.0
---
apiVersion: v1
kind: Service
metadata:
  name: stream-tracker
  labels: {app: stream-tracker}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: stream-tracker}
  ports:
    - {name: http, port: 9464}
