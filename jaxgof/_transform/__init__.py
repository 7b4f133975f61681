"""The martingale transform, the statistics of sorted residuals, and their limit laws."""
