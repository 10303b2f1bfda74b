"""The words in column names that count as evidence. They are data: no rule is written here."""

import re
from functools import lru_cache


@lru_cache(maxsize=1024)
def split_words(name: str) -> frozenset[str]:
    """Return the lower-case words and numbers of `name`: yPred_q10 has y, pred, q and 10."""
    return frozenset(re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _parse_words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These name the target even as a label among the models of a long table.
OUTCOME_WORDS = _parse_words(
    "actual actuals truth groundtruth observed observation observations obs measured realized "
    "realised ytrue reales observado aktual"
)
TARGET_WORDS = OUTCOME_WORDS | _parse_words("true target targets outcome real label labels gt ist")
# What may accompany `y` in the name of a target.
SPLIT_WORDS = _parse_words("y test val valid validation")
QUANTITY_WORDS = _parse_words(
    "sales demand load price close temperature temp revenue consumption value quantity qty volume "
    "count cases orders units power energy generation traffic passengers visits calls yield"
)
FORECAST_WORDS = _parse_words(
    "pred preds predict predicted prediction predictions predictor forecast forecasts forecasted "
    "fcst fc yhat ypred hat estimate estimated fitted prob proba probability oof prognose "
    "prevision projected projection nowcast prediccion predicción predicciones predicho pronostico "
    "pronóstico previsao previsão previsto prévision prediksi vorhersage"
)
NAIVE_WORDS = _parse_words("naive persistence snaive")
# These name baselines, and also features such as avg_price.
STATISTIC_WORDS = _parse_words("average avg mean median seasonal var")
MODEL_WORDS = (NAIVE_WORDS | STATISTIC_WORDS) | _parse_words(
    "model baseline benchmark ensemble blend stack stacking ours proposed drift arima sarima "
    "vendor "
    "sarimax arimax autoarima ets ses holt winters theta croston prophet tbats garch ar linear "
    "regression regressor ols ridge lasso elastic elasticnet logistic bayes svr svm knn tree "
    "forest rf boosting boost gbm gbr xgb xgboost lgb lgbm lightgbm catboost adaboost mlp ann dnn "
    "nn neural cnn rnn lstm gru tcn transformer tft nbeats nhits deepar chronos timesfm hybrid"
)
# The column of a long table that names each row's expert.
EXPERT_KEY_WORDS = _parse_words(
    "model models method algorithm algo forecaster estimator learner regressor classifier expert "
    "system run approach strategy provider source variable"
)
ERROR_WORDS = _parse_words(
    "error errors err resid residual residuals res diff difference delta miss deviation ae ape se "
    "mae mse rmse mape smape mase loss bias"
)
BOUND_WORDS = _parse_words(
    "lo hi low high lower upper lwr upr lcl ucl lb ub min max ci pi q p quantile"
)
DEVIATION_WORDS = _parse_words("std sd stdev stddev")
DISPERSION_WORDS = DEVIATION_WORDS | _parse_words("sigma scale variance var width uncertainty")
FEATURE_WORDS = _parse_words(
    "is has flag lag rolling feature feat sin cos weight n num rank index idx code holiday weekend "
    "dow dayofweek weekday fold split"
)
LEVEL_WORDS = _parse_words("quantile level tau q")

TIME_WORDS = _parse_words(
    "date time datetime timestamp ds t year yr quarter month week day hour period step round epoch"
)
CALENDAR_WORDS = _parse_words(
    "quarter qtr month week day weekday hour hr he minute time period round"
)
ISSUE_WORDS = _parse_words(
    "cutoff cut origin issue issued reference init initialization initialisation forecast"
)
# What may accompany one of ISSUE_WORDS in the name of an issue time.
ISSUE_SUFFIX_WORDS = TIME_WORDS | _parse_words("off at on")
TARGET_TIME_WORDS = _parse_words("target valid delivery")
HORIZON_WORDS = _parse_words("horizon h fh lead leadtime ahead")
FOLD_WORDS = _parse_words("fold window cv slice origin cutoff")
ZONE_WORDS = _parse_words("utc gmt local")

# Metrics that are never negative, so that a negative value has had its sign turned.
DISTANCE_WORDS = _parse_words(
    "error errors err mae mse rmse mape smape mase rmsle msle rmsse nrmse nmse nmae wape mspe "
    "crps brier wql wis pinball ce wer cer eer ece fid lpips perplexity ppl bpc deviance fpr fnr "
    "misclassification misclassified wrong incorrect mistakes failed"
)
LOSS_WORDS = DISTANCE_WORDS | _parse_words("loss losses logloss nll regret crossentropy aic bic")
SCORE_WORDS = _parse_words(
    "acc bacc accuracy accuracies auc auroc auprc aupr aucpr roc vus f1 fscore fmeasure gmean tpr "
    "precision recall sensitivity specificity map ap ndcg mrr reward rewards rew return returns "
    "iou miou dice jaccard bleu rouge rougel meteor chrf comet cider psnr ssim snr sdr pesq stoi "
    "r2 rsq rsquared kappa mcc ari nmi silhouette correlation corr pearson spearman nse kge top1 "
    "top5 correct success successes wins winrate solved sharpe sortino profit pnl likelihood "
    "loglik concordance cindex ccc plcc srcc srocc kendall dsc hitrate estoi sisdr mos vmaf qwk "
    "acuracia acurácia exactitud precisión précision genauigkeit akurasi"
)
# These give the direction only where no word above does.
COST_WORDS = _parse_words(
    "cost costs time runtime seconds sec ms latency duration memory gap distance rank penalty "
    "entropy kl divergence"
)
MERIT_WORDS = _parse_words(
    "score scores quality performance utility throughput speedup fps ret pass passed hit hits win "
    "elo explained match em purity coherence similarity faithfulness relevance relevancy"
)
# These make a score of a loss, as in skill_mae and neg_log_loss.
IMPROVEMENT_WORDS = _parse_words("skill gain gains improvement reduction")
NEGATION_WORDS = _parse_words("neg negative minus")
DATA_SPLIT_WORDS = _parse_words("train training val valid validation eval test dev")
# Columns that describe a row of a table of losses, and are no expert's.
DESCRIPTOR_WORDS = TIME_WORDS | _parse_words(
    "n num nb count len length size ratio samples rows features classes dim params is has flag lr "
    "weight seen total elapsed seconds"
)
SUMMARY_WORDS = _parse_words(
    "mean avg average median min minimum max maximum best total sum std oracle"
)
# The column of a long table of losses that names the experts, or else the cases that they share.
MODEL_KEY_WORDS = _parse_words("model method algorithm algo classifier learner estimator")
# These often name something else: a repeat, a release, a data set.
WEAK_KEY_WORDS = _parse_words("run source variable experiment exp version name")
RUN_KEY_WORDS = (EXPERT_KEY_WORDS | WEAK_KEY_WORDS) | _parse_words(
    "models methods algorithms alg solver optimizer optimiser agent policy detector scheduler "
    "architecture arch network backbone config configuration variant framework library engine "
    "technique llm"
)
CASE_KEY_WORDS = _parse_words(
    "dataset data task problem instance benchmark file env environment game subject series region "
    "site store country category language question item sample case seed fold rep repeat trial"
)
REPEAT_WORDS = _parse_words("seed fold rep repeat trial")
