apiVersion: v2
name: loadcast
description: Forecasts host load, provider performance and cache hit ratios
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.28.0-0"
