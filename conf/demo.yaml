recipe: demo
network: {epochs: 12, planes: 16, width: 64}
biphone_network: null
